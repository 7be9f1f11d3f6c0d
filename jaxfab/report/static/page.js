// The report's data, and making elements in which users' names stay text.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const number = new Intl.NumberFormat("en", { maximumFractionDigits: 1 }).format;
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// On Back and Forward, a browser may give the controls their old values without a word, once the page has loaded.
function whenRestored(action) {
  const values = () => [...document.querySelectorAll("select, input")].map((control) => [control.value, control.checked]).join();
  let known = values();
  for (const event of ["input", "change", "click"]) window.addEventListener(event, () => (known = values()));
  for (const event of ["pageshow", "popstate"]) {
    window.addEventListener(event, () => setTimeout(() => known === (known = values()) || action()));
  }
}
