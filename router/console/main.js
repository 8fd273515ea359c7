// Chooses the page by the address's fragment, and asks for a token when the router wants one.

import { get, isRefusal, token } from "./api.js";
import { h, notice, turns } from "./dom.js";
import { network } from "./network.js";
import { read } from "./read.js";
import { sources } from "./sources.js";
import { subscriptions } from "./subscriptions.js";
import { topics } from "./topics.js";

const PAGES = new Map(Object.entries({ read, network, subscriptions, sources, topics }));

const part = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const main = part("main");
const nextVisit = turns(new AbortController().signal);

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
addEventListener("token-wanted", signIn);
part("skip").addEventListener("click", (event) => {
  event.preventDefault();
  main.focus();
});
part("sign-out").addEventListener("click", () => {
  token.forget();
  show();
});
show();

async function show() {
  const signal = nextVisit();
  const [, wanted = "", query] = /^#\/(\w*)\??(.*)/.exec(location.hash) ?? [];
  const name = PAGES.has(wanted) ? wanted : "read";
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${name}` ? "page" : null;
    if (link.ariaCurrent) document.title = `${link.textContent} · XTreeNet`;
  }
  part("sign-out").hidden = !token.get();
  main.replaceChildren();
  try {
    part("router").textContent = (await get("v1/status", {}, signal)).id;
  } catch (error) {
    // Each page has its own words for other trouble, and tries again.
    if (isRefusal(error, 401)) return;
  }
  if (!signal.aborted) PAGES.get(name)?.({ main, parameters: new URLSearchParams(query), signal });
}

function signIn() {
  nextVisit();
  const wasRefused = token.get() !== null;
  token.forget();
  part("sign-out").hidden = true;
  part("router").textContent = "";
  const input = h("input", {
    type: "password",
    required: true,
    pattern: "[ -~]+",
    autocomplete: "current-password",
  });
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    token.set(input.value.trim());
    show();
  };
  main.replaceChildren(
    notice(
      "This router asks for a token",
      h("p", {}, "Whoever runs it can give you one. It is kept until you close this tab."),
      h(
        "form",
        { class: "row", submit },
        h("label", {}, "Token", input),
        h("button", { class: "primary" }, "Sign in"),
      ),
      wasRefused && h("p", { class: "error", role: "alert" }, "The router does not know that token."),
    ),
  );
  input.focus();
}
