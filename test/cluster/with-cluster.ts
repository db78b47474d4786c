import { spawn } from "node:child_process";
import { once } from "node:events";
import { startKube } from "../support/kube-cluster.js";

const [command = "bash", ...args] = process.argv.slice(2);
const kube = await startKube();
try {
  if (process.env.CONTROLLERS) await kube.real!.startControllers(process.env.CONTROLLERS.split(","));
  const child = spawn(command, args, { stdio: "inherit", env: { ...process.env, KUBECONFIG: kube.kubeconfig } });
  for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, "exit");
  process.exitCode = code ?? 1;
} finally {
  await kube.stop();
}
