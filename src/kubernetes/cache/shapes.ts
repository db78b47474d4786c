/** The fields that discovery reads. An API server's objects are trusted to fit; a manifest's are checked. */
import * as v from "valibot";

const text = v.string("write text, in quotes");
const flag = v.optional(v.boolean("write true or false, without quotes"));
const portNumber = v.pipe(v.number("write a number, without quotes"), v.integer("write a whole number"));
const texts = v.optional(v.record(v.string(), text, "write a map of text"));

function map<const Entries extends v.ObjectEntries>(
  entries: Entries,
): v.ObjectSchema<Entries, v.ErrorMessage<v.ObjectIssue>> {
  return v.object(entries, (issue) => (issue.input === undefined ? "add this field" : "write a map"));
}

function optionalList<const Item extends v.GenericSchema>(
  item: Item,
): v.OptionalSchema<v.ArraySchema<Item, string>, undefined> {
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
  ownerReferences: optionalList(map({ kind: text, name: text })),
});

export const serviceShape = map({
  metadata,
  spec: v.optional(
    map({
      type: v.optional(text),
      clusterIP: v.optional(text),
      clusterIPs: optionalList(text),
      externalName: v.optional(text),
      ipFamilies: optionalList(text),
      selector: texts,
      ports: optionalList(
        map({ name: v.optional(text), port: portNumber, targetPort: v.optional(v.union([portNumber, text])) }),
      ),
    }),
  ),
});

const targetRef = v.optional(map({ kind: v.optional(text), name: v.optional(text), uid: v.optional(text) }));
const endpointPorts = optionalList(map({ name: v.optional(text), port: v.optional(portNumber) }));

export const sliceShape = map({
  metadata,
  ports: endpointPorts,
  endpoints: optionalList(
    map({
      addresses: optionalList(text),
      conditions: v.optional(map({ ready: flag, terminating: flag })),
      nodeName: v.optional(text),
      targetRef,
    }),
  ),
});

/** The kind that EndpointSlices replaced. A cluster mirrors it into slices, so only manifests need it. */
export const endpointsShape = map({
  metadata,
  subsets: optionalList(
    map({ ports: endpointPorts, addresses: optionalList(map({ ip: text, nodeName: v.optional(text), targetRef })) }),
  ),
});

const containers = optionalList(
  map({
    name: text,
    image: v.optional(text),
    restartPolicy: v.optional(text),
    ports: optionalList(map({ name: v.optional(text), containerPort: portNumber })),
    env: optionalList(
      map({
        name: text,
        value: v.optional(v.pipe(v.union([text, v.number(), v.bigint(), v.boolean()]), v.transform(String))),
        valueFrom: v.optional(map({ fieldRef: v.optional(map({ fieldPath: text })) })),
      }),
    ),
  }),
);

const containerStatuses = optionalList(
  map({
    name: text,
    containerID: v.optional(text),
    imageID: v.optional(text),
    state: v.optional(
      map({ waiting: v.optional(map({})), terminated: v.optional(map({ finishedAt: v.optional(text) })) }),
    ),
  }),
);

export const podShape = map({
  metadata,
  spec: map({
    nodeName: v.optional(text),
    priorityClassName: v.optional(text),
    runtimeClassName: v.optional(text),
    containers,
    initContainers: containers,
    volumes: optionalList(map({ persistentVolumeClaim: v.optional(map({ claimName: text })) })),
  }),
  status: v.optional(
    map({
      phase: v.optional(text),
      podIP: v.optional(text),
      qosClass: v.optional(text),
      conditions: optionalList(map({ type: text, status: v.union([text, v.boolean()]) })),
      containerStatuses,
      initContainerStatuses: containerStatuses,
    }),
  ),
});

export type KubeService = v.InferOutput<typeof serviceShape>;
export type KubeSlice = v.InferOutput<typeof sliceShape>;
export type KubeEndpoints = v.InferOutput<typeof endpointsShape>;
export type KubePod = v.InferOutput<typeof podShape>;
export type KubeContainer = NonNullable<KubePod["spec"]["containers"]>[number];
