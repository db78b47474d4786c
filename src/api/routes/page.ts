import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Reply, Route } from "../../transport/route.js";

/** The page's modules are joined into one script, so each is listed after those that it imports. */
const modules = ["common.js", "overview.js", "try-form.js", "main.js"];

/**
 * The status page is one document with no data in it. A browser cannot send a token when it navigates, so the
 * same document is also the body of the 401: it asks for the token, and then calls the admin routes.
 */
export function pageRoute(): Route {
  let page: Reply | undefined;
  const handle = (): Reply => (page ??= assemble());
  return { name: "page", method: "GET", path: "/", access: "admin", signIn: handle, handle };
}

function assemble(): Reply {
  const read = (name: string): string =>
    readFileSync(new URL(`../page/${name}`, import.meta.url), "utf8").replaceAll("\r\n", "\n");
  const allow = (code: string): string => `'sha256-${createHash("sha256").update(code).digest("base64")}'`;
  const style = read("page.css");
  const script = modules.map((name) => read(name).replace(/^import [^;]+;$/gm, "")).join("");
  const policy = `default-src 'none'; script-src ${allow(script)}; style-src ${allow(style)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`;
  return {
    status: 200,
    type: "text/html; charset=utf-8",
    headers: { "content-security-policy": policy, "referrer-policy": "no-referrer", "cache-control": "no-store" },
    body: read("index.html")
      .replace("<!-- style -->", () => `<style>${style}</style>`)
      .replace("<!-- script -->", () => `<script type="module">${script}</script>`),
  };
}
