/** The fields that discovery reads. An API server's objects are trusted to fit; a manifest's are checked. */
import * as v from "valibot";

const text = v.string("write text, in quotes");
const flag = v.optional(v.boolean("write true or false, without quotes"));
const portNumber = v.pipe(v.number("write a number, without quotes"), v.integer("write a whole number"));
const texts = v.optional(v.record(v.string(), text, "write a map of text"));

type MapSchema<Entries extends v.ObjectEntries> = v.ObjectSchema<Entries, v.ErrorMessage<v.ObjectIssue>>;
type Optional<Schema extends v.GenericSchema> = v.OptionalSchema<Schema, undefined>;

function map<const Entries extends v.ObjectEntries>(entries: Entries): MapSchema<Entries> {
  return v.object(entries, (issue) => (issue.input === undefined ? "add this field" : "write a map"));
}

function optionalMap<const Entries extends v.ObjectEntries>(entries: Entries): Optional<MapSchema<Entries>> {
  return v.optional(map(entries));
}

function optionalList<const Item extends v.GenericSchema>(item: Item): Optional<v.ArraySchema<Item, string>> {
  return v.optional(v.array(item, "write a list" as string));
}

const metadata = map({
  name: v.pipe(text, v.nonEmpty("add this field")),
  namespace: v.optional(text),
  uid: v.optional(text),
  creationTimestamp: v.optional(text),
  deletionTimestamp: v.optional(text),
  labels: texts,
  annotations: texts,
  ownerReferences: optionalList(map({ kind: text, name: text, controller: flag })),
});

/** Of the kinds that are read only on demand, whoever reads one checks the rest. */
export const anyShape = v.looseObject({ metadata });

const targetPort = v.optional(v.union([portNumber, text]));

export const serviceShape = map({
  metadata,
  spec: optionalMap({
    type: v.optional(text),
    clusterIP: v.optional(text),
    clusterIPs: optionalList(text),
    externalName: v.optional(text),
    ipFamilies: optionalList(text),
    selector: texts,
    ports: optionalList(map({ name: v.optional(text), port: portNumber, targetPort })),
  }),
});

const someText = v.optional(text);
const targetRef = optionalMap({ kind: someText, namespace: someText, name: someText, uid: someText });
const endpointPorts = optionalList(map({ name: someText, port: v.optional(portNumber), protocol: someText }));
const endpoint = map({
  addresses: optionalList(text),
  conditions: optionalMap({ ready: flag, serving: flag, terminating: flag }),
  hostname: someText,
  nodeName: someText,
  zone: someText,
  targetRef,
});

export const sliceShape = map({
  metadata,
  addressType: someText,
  ports: endpointPorts,
  endpoints: optionalList(endpoint),
});

const addresses = optionalList(map({ ip: text, nodeName: v.optional(text), targetRef }));

/** The kind that EndpointSlices replaced. A cluster mirrors it into slices, so only manifests need it. */
export const endpointsShape = map({ metadata, subsets: optionalList(map({ ports: endpointPorts, addresses })) });

const variable = map({
  name: text,
  value: v.optional(v.pipe(v.union([text, v.number(), v.bigint(), v.boolean()]), v.transform(String))),
  valueFrom: optionalMap({ fieldRef: optionalMap({ fieldPath: text }) }),
});

const container = map({
  name: text,
  image: v.optional(text),
  restartPolicy: v.optional(text),
  ports: optionalList(map({ name: v.optional(text), containerPort: portNumber, protocol: someText })),
  env: optionalList(variable),
});

const state = optionalMap({ waiting: optionalMap({}), terminated: optionalMap({ finishedAt: v.optional(text) }) });
const containerStatus = map({ name: text, containerID: v.optional(text), imageID: v.optional(text), state });

export const podShape = map({
  metadata,
  spec: map({
    nodeName: v.optional(text),
    priorityClassName: v.optional(text),
    runtimeClassName: v.optional(text),
    containers: optionalList(container),
    initContainers: optionalList(container),
    volumes: optionalList(map({ persistentVolumeClaim: optionalMap({ claimName: text }) })),
  }),
  status: optionalMap({
    phase: v.optional(text),
    podIP: v.optional(text),
    hostIP: v.optional(text),
    qosClass: v.optional(text),
    conditions: optionalList(map({ type: text, status: v.union([text, v.boolean()]) })),
    containerStatuses: optionalList(containerStatus),
    initContainerStatuses: optionalList(containerStatus),
  }),
});

export type KubeService = v.InferOutput<typeof serviceShape>;
export type KubeSlice = v.InferOutput<typeof sliceShape>;
export type KubeEndpoints = v.InferOutput<typeof endpointsShape>;
export type KubePod = v.InferOutput<typeof podShape>;
export type KubeContainer = v.InferOutput<typeof container>;
