import { readFileSync } from "node:fs";

/** The cause and the fix, if a user's module fails to load with `message` because of how it is saved or named. */
export function savingFault(path: string, message: string): string | undefined {
  if (message.includes("import statement outside a module") || message === "Unexpected token 'export'") {
    return `Node reads it, or a file that it imports, as CommonJS. End the file's name in .mjs, or set "type": "module" in the package.json above a .js file.`;
  }
  try {
    return readFileSync(path).subarray(0, 4).includes(0) ? "it is saved as UTF-16. Save it as UTF-8." : undefined;
  } catch {
    return undefined;
  }
}
