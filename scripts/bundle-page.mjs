// Links the status page into one script and one style sheet, which src/api/routes/page.ts puts into its document.
import { copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "rolldown";

const [from, to] = ["src/api/page", "dist/api/page"];

const { output } = await build({
  input: `${from}/main.tsx`,
  platform: "browser",
  tsconfig: `${from}/tsconfig.json`,
  write: false,
  output: { minify: true, comments: false },
});
// Every browser gets a copy of Preact, so its notice goes with it.
const notice = `/*! This script includes Preact.\n\n${readFileSync("node_modules/preact/LICENSE", "utf8")}*/\n`;
const styles = readdirSync(`${from}/styles`).sort();

mkdirSync(to, { recursive: true });
writeFileSync(`${to}/page.js`, notice + output[0].code);
writeFileSync(`${to}/page.css`, styles.map((name) => readFileSync(`${from}/styles/${name}`, "utf8")).join(""));
copyFileSync(`${from}/index.html`, `${to}/index.html`);
