"""Before JAX joins several processes, see that all have come. JAX itself would abort, and name none."""

import json
import socket
import time
from contextlib import ExitStack, suppress

from jaxfab.common.errors import InputError
from jaxfab.common.names import listed

_GREETING = "jaxfab"
_LINE = 2**16  # bytes at most
_PAUSE = 0.1  # seconds between two tries


def roll_call(
    coordinator: str, processes: int, process_id: int, cores: int, seconds: float, local: bool
) -> list[int]:
    """Each process's `cores`. Process 0 listens at `coordinator`, and frees it again for JAX."""
    host, _, port = coordinator.rpartition(":")
    address = host.strip("[]"), int(port)
    if process_id:
        return _answer(address, {_GREETING: process_id, "processes": processes, "cores": cores}, seconds)
    try:
        with _listener(address, local) as listener:
            return _call(listener, processes, cores, seconds)
    except OSError as error:
        raise InputError(f"process 0 cannot listen at {coordinator}: {error.strerror or error}") from None


def _listener(address: tuple[str, int], local: bool) -> socket.socket:
    if local:
        return socket.create_server(address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
    if socket.has_dualstack_ipv6():
        return socket.create_server(("", address[1]), family=socket.AF_INET6, dualstack_ipv6=True)
    return socket.create_server(("", address[1]))


def _call(listener: socket.socket, processes: int, cores: int, seconds: float) -> list[int]:
    deadline, present, fault = time.monotonic() + seconds, {0: cores}, ""
    with ExitStack() as stack:
        callers = []
        while len(present) < processes and not fault:
            listener.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                caller = stack.enter_context(listener.accept()[0])
            except TimeoutError:
                absent = listed([str(number) for number in range(processes) if number not in present])
                fault = f"process {absent} of {processes} did not arrive within {seconds:g} seconds"
                break
            with suppress(OSError, ValueError, KeyError, TypeError):  # it is none of ours
                caller.settimeout(5)
                said = _receive(caller)
                number, own, expected = (int(said[key]) for key in (_GREETING, "cores", "processes"))  # type: ignore[call-overload]
                callers.append(caller)
                if expected != processes:
                    fault = f"process {number} was given --processes {expected}, and process 0 {processes}"
                elif number in present:
                    fault = f"two processes were given --process-id {number}"
                present[number] = own
        listener.close()  # before anyone goes on to JAX's coordinator
        everyone = [present[number] for number in sorted(present)]
        for caller in callers:
            with suppress(OSError):
                _send(caller, {"fault": fault, "cores": everyone})
                caller.recv(1)  # whoever closes first keeps the port busy for a while
    if fault:
        raise InputError(fault)
    return everyone


def _answer(address: tuple[str, int], message: dict[str, object], seconds: float) -> list[int]:
    deadline, place = time.monotonic() + seconds, "{}:{}".format(*address)
    while True:
        try:
            connection = socket.create_connection(address, timeout=5)
            break
        except OSError as error:
            if time.monotonic() > deadline:
                cause = f"did not answer at {place} within {seconds:g} seconds: {error.strerror or error}"
                raise InputError(f"process 0 {cause}") from None
            time.sleep(_PAUSE)
    try:
        with connection:
            connection.settimeout(seconds + 60)
            _send(connection, message)
            said = _receive(connection)
            fault, cores = said["fault"], said["cores"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"process 0 ended before all had arrived, or is not what listens at {place}"
        ) from None
    if fault or not isinstance(cores, list):
        raise InputError(str(fault))
    return cores


def _send(connection: socket.socket, message: dict[str, object]) -> None:
    connection.sendall(f"{json.dumps(message)}\n".encode())


def _receive(connection: socket.socket) -> dict[str, object]:
    with connection.makefile("rb") as stream:
        return dict(json.loads(stream.readline(_LINE)))
