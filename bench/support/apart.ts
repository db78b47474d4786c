/** Runs a measuring helper in a process of its own, so that the simulated runners' stalls do not count as the agent's. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

type Methods = Record<string, (...args: never[]) => unknown>;
type Remote<T extends Methods> = {
  [Name in keyof T]: (...args: Parameters<T[Name]>) => Promise<Awaited<ReturnType<T[Name]>>>;
};

const self = fileURLToPath(import.meta.url);

/** Calls the default export of a file in this folder there. The methods of its result take one call at a time. */
export async function apart<Start extends (...args: never[]) => Promise<Methods>>(
  file: string,
  ...args: Parameters<Start>
) {
  const child = fork(self, [file]);
  const ask = async (name: string, given: unknown[]) => {
    child.send({ name, given });
    const [{ value, error }] = await once(child, "message");
    if (error !== undefined) throw new Error(`${file}: ${error}`);
    return value;
  };
  await once(child, "message");
  const names: string[] = await ask("", args);
  const methods = Object.fromEntries(names.map((name) => [name, (...given: unknown[]) => ask(name, given)]));
  return { ...(methods as Remote<Awaited<ReturnType<Start>>>), stop: () => child.disconnect() };
}

if (process.argv[1] === self) {
  const { default: start } = await import(`./${process.argv[2]}`);
  let methods: Methods = {};
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ name, given }: { name: string; given: never[] }) => {
    try {
      if (name === "") methods = await start(...given);
      process.send!({ value: name === "" ? Object.keys(methods) : await methods[name]!(...given) });
    } catch (error) {
      process.send!({ error: String(error) });
    }
  });
  process.send!("ready");
}
