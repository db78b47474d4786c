export const states = ["ok", "warning", "critical", "unknown"];

export const byId = (id) => document.getElementById(id);

/** Builds an element. Strings become text nodes, so nothing that a user wrote is ever parsed as HTML. */
export function el(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** As `replaceChildren`, but what has not changed stays: text stays selected, and is not read out again. */
export function update(parent, children) {
  const before = [...parent.childNodes];
  for (const [index, child] of children.entries()) {
    const node = typeof child === "string" ? new Text(child) : child;
    const old = before[index];
    if (old === undefined) parent.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, [...node.childNodes]);
    else old.replaceWith(node);
  }
  for (const old of before.slice(children.length)) old.remove();
}

export const badge = (state, label = state) => el("span", { className: `badge ${state}` }, label);

export const number = (value) => value.toLocaleString("en-US");

export function ago(ms) {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds} s ago`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min ago` : `${Math.round(seconds / 3600)} h ago`;
}

/** Rejects with the server's own sentence, and with `refused` set when the token is the cause. */
export async function api(path, body) {
  const response = await fetch(`muster/v1/${path}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(body === undefined ? 15_000 : 120_000),
  }).catch(() => {
    throw new Error("The cluster agent does not answer.");
  });
  // A proxy answers with a page of its own, such as an error or a login form, or with nothing.
  const type = response.headers.get("content-type") ?? "";
  if (response.ok && type.startsWith("application/json")) return response.json();
  const said = !response.ok && type.startsWith("text/plain") ? (await response.text()).trim() : "";
  const message = said || `A proxy answered ${response.status} in the cluster agent's place.`;
  throw Object.assign(new Error(message), { refused: said === "invalid session token" });
}
