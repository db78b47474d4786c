// Runs the checks of a cluster's annotated Services on three worker threads.
// Usage: KUBECONFIG=~/.kube/config node main.mjs [NAMESPACE...]
import { isMainThread, MessageChannel, parentPort, Worker, workerData } from "node:worker_threads";
import { AutoConfig } from "muster-agent";
import { answerOnPort, CheckDispatcher, runWorker, sendOnPort } from "muster-agent/clusterchecks";
import { builtinChecks, CheckCatalog, Collector } from "muster-agent/collector";
import { addKubernetesDiscovery, connectKubernetes } from "muster-agent/kubernetes";

// An annotation may not aim a check at this machine, unless its address is listed here.
const allowedAddresses = process.env.ALLOWED_ADDRESSES?.split(" ") ?? [];
const stopping = new AbortController();

await (isMainThread ? dispatch() : work(workerData));

/** The main thread finds the checks, and decides which worker runs each. */
async function dispatch() {
  const cluster = await connectKubernetes({ kubeconfig: process.env.KUBECONFIG, env: process.env, logger: console });
  const discovery = new AutoConfig({ logger: console });
  const namespaces = process.argv.slice(2);
  addKubernetesDiscovery(discovery, cluster, { sources: ["services"], namespaces, limits: { allowedAddresses } });

  const dispatcher = new CheckDispatcher();
  await discovery.addScheduler("workers", dispatcher.scheduler);
  await discovery.loadAndRun();
  await discovery.whenSynced();

  const exits = ["worker-1", "worker-2", "worker-3"].map((name) => {
    const { port1, port2 } = new MessageChannel();
    answerOnPort(dispatcher, name, port1);
    const thread = new Worker(new URL(import.meta.url), { workerData: { name, port: port2 }, transferList: [port2] });
    // If a thread dies, its port closes, and the dispatcher gives its checks to the others.
    thread.on("error", (error) => console.error(name, "died:", error));
    for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => thread.postMessage("stop"));
    return new Promise((resolve) => thread.once("exit", resolve));
  });
  // The dispatcher outlives the workers, so that each can hand its checks over.
  void Promise.all(exits).then(() => stopping.abort());
  await dispatcher.run(stopping.signal);
  await discovery.stop();
}

/** A worker thread runs the checks that it is given, and prints their service checks. */
async function work({ name, port }) {
  const printer = {
    name: "printer",
    write(check, { serviceChecks }) {
      for (const { name: what, status } of serviceChecks) console.log(name, check.instance.name, what, status);
    },
  };
  const catalog = new CheckCatalog({ builtins: builtinChecks({ allowedAddresses }) });
  const collector = new Collector({ catalog, outputs: [printer] });
  parentPort.once("message", () => stopping.abort());
  await Promise.all([
    collector.run(stopping.signal),
    runWorker({ worker: collector, send: sendOnPort(port) }, stopping.signal),
  ]);
  port.close();
}
