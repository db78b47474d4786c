/** Ingresses, HTTPRoutes and Gateways, reduced to what gives their URLs. */
import * as v from "valibot";
import { type AnnotatedChecks, readChecks } from "../annotations/checks.js";
import type { Place } from "../annotations/fault.js";
import type { KubeObject } from "../object-source.js";
import { type Metadata, metadataOf } from "./metadata.js";
import { manifestPlaceOf, reuse, scopeOf } from "./object-cache.js";

const text = v.nullish(v.string("write text"), "");
const port = v.nullish(v.number("write a number, without quotes"));
const anyList = v.nullish(v.array(v.unknown(), "write a list"), []);

type Defaulted<Schema extends v.GenericSchema> = v.GenericSchema<unknown, v.InferOutput<Schema>>;

function list<Item extends v.GenericSchema>(item: Item): Defaulted<v.ArraySchema<Item, string>> {
  return v.nullish(v.array(item, "write a list"), []);
}

function map<const Entries extends v.ObjectEntries>(entries: Entries): Defaulted<v.ObjectSchema<Entries, string>> {
  return v.nullish(v.object(entries, "write a map"), {} as never);
}

const parentRef = map({ group: text, kind: text, namespace: text, name: text, sectionName: text, port });
const match = map({ path: map({ type: text, value: text }), method: text, headers: anyList, queryParams: anyList });
const allowedRoutes = map({
  namespaces: map({ from: text, selector: v.nullish(v.unknown()) }),
  kinds: list(map({ kind: text })),
});
const listener = map({ name: text, hostname: text, port, protocol: text, allowedRoutes });

const shapes = {
  Ingress: map({
    spec: map({
      tls: list(map({ hosts: list(text) })),
      rules: list(map({ host: text, http: map({ paths: list(map({ path: text, pathType: text })) }) })),
    }),
  }),
  HTTPRoute: map({
    spec: map({ parentRefs: list(parentRef), hostnames: list(text), rules: list(map({ matches: list(match) })) }),
    status: map({ parents: list(map({ parentRef, conditions: list(map({ type: text, status: text })) })) }),
  }),
};

type RouteKind = keyof typeof shapes;
export type KubeIngress = v.InferOutput<typeof shapes.Ingress>;
export type KubeRoute = v.InferOutput<typeof shapes.HTTPRoute>;
export type ParentRef = v.InferOutput<typeof parentRef>;
export type GatewayListener = v.InferOutput<typeof listener>;

export interface RouteRecord<Body = unknown> {
  readonly kind: RouteKind;
  readonly scope: string;
  readonly place: Place;
  readonly created: string;
  readonly metadata: Metadata;
  /** Text says why a manifest does not fit its kind. */
  readonly body: Body | string;
  /** What `ad.datadoghq.com/ingress.*` or `httproute.*` holds. */
  readonly checks: AnnotatedChecks | undefined;
}

type RecordOf<Kind extends RouteKind> = RouteRecord<v.InferOutput<(typeof shapes)[Kind]>>;

export function slimRoute<Kind extends RouteKind>(
  kind: Kind,
  object: KubeObject,
  previous?: RecordOf<Kind>,
): RecordOf<Kind> {
  const metadata = metadataOf(object);
  const { success, output, issues } = v.safeParse(shapes[kind], object, { abortEarly: true });
  return reuse(previous, {
    kind,
    scope: scopeOf(object),
    place: manifestPlaceOf(object) ?? { object: `${kind} ${metadata.namespace}/${metadata.name}` },
    created: String(object.metadata.creationTimestamp ?? ""),
    metadata,
    body: success ? output : `It cannot be read: at ${v.getDotPath(issues[0])}, ${issues[0].message}.`,
    checks: readChecks(metadata.annotations, kind.toLowerCase()),
  });
}

const gatewayShape = map({ spec: map({ listeners: list(listener) }) });

/** A Gateway that cannot be read has no listeners. */
export function slimGateway(object: KubeObject, previous?: readonly GatewayListener[]): readonly GatewayListener[] {
  const { success, output } = v.safeParse(gatewayShape, object);
  return reuse(previous, success ? output.spec.listeners : []);
}
