import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Reply, Route } from "../../transport/route.js";
import { adminRoute, byNamespace } from "../route-kinds.js";

/** Where the build puts the page. The path holds from src/ as well as from dist/. */
const built = new URL("../../../dist/api/page/", import.meta.url);

/**
 * The status page is one document with no data in it. A browser cannot send a token when it navigates, so the
 * same document is also the body of the 401: it asks for the token, and then calls the admin routes.
 */
export function pageRoute(): Route {
  let page: Reply | undefined;
  const handle = (): Reply => (page ??= assemble());
  return byNamespace({ ...adminRoute("page", "GET", "/", handle), signIn: handle });
}

function assemble(): Reply {
  const read = (name: string): string => readFileSync(new URL(name, built), "utf8").replaceAll("\r\n", "\n");
  const allow = (code: string): string => `'sha256-${createHash("sha256").update(code).digest("base64")}'`;
  const [style, script] = [read("page.css"), read("page.js")];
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
