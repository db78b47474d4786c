import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** A TCP relay on loopback, for cutting one client off from a server. */
export async function startRelay(serverPort: number) {
  const sockets = new Set<Socket>();
  let cut = false;
  let connections = 0;
  const server = createServer((near) => {
    connections++;
    const far = connect(serverPort, "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from.setNoDelay());
      from.on("data", (chunk) => cut || to.write(chunk)).on("error", () => {});
      from.on("close", () => {
        sockets.delete(from);
        if (!cut) to.end();
      });
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const reset = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    port: (server.address() as AddressInfo).port,
    connections: () => connections,
    /** Connections stay open, and their bytes are lost. */
    cut() {
      cut = true;
    },
    heal() {
      reset();
      cut = false;
    },
    async stop() {
      reset();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
