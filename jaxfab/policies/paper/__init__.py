"""The leader and followers of Jang et al. (arXiv 2409.13571), and the models that it compares them with."""
