// The floor: a process that only lists the Services, parses their annotations and keeps what a check would need.
// It prints how many it found, and waits to be measured and stopped.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { get } from "node:https";
import { json } from "node:stream/consumers";

const { clusters, users } = JSON.parse(readFileSync(process.env.KUBECONFIG, "utf8"));
const { server, "certificate-authority": caFile } = clusters[0].cluster;
const access = { ca: readFileSync(caFile), headers: { authorization: `Bearer ${users[0].user.token}` } };

const services = new Map();
for (let cursor = ""; cursor !== undefined; ) {
  const [response] = await once(get(`${server}/api/v1/services?limit=500&continue=${cursor}`, access), "response");
  const list = await json(response);
  for (const { metadata, spec } of list.items) {
    const annotation = metadata.annotations?.["ad.datadoghq.com/service.checks"];
    if (annotation === undefined) continue;
    services.set(`${metadata.namespace}/${metadata.name}`, [JSON.parse(annotation), spec.clusterIP, spec.ports]);
  }
  cursor = list.metadata.continue || undefined;
}
console.log(services.size);
setInterval(() => services.size, 60_000);
