import * as v from "valibot";
import type { TagNames } from "../../kubernetes/metadata-tags.js";
import { type Setting, texts } from "./setting.js";

const example = "write a map from names to the keys of tags, such as {team: team}";
const isMap = v.custom<object>(
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
  example,
);
const key = v.pipe(
  v.string(example),
  v.regex(
    /^([^:%]|%%(label|annotation)%%)+$/,
    "write the key of a tag, with no colon, and no variable but %%label%% or %%annotation%%",
  ),
);
const names = v.pipe(isMap, v.record(v.string(), key, example));

/** Datadog takes these as JSON text too, in a file as in a variable. */
function tagMap<T extends object>(schema: v.GenericSchema<unknown, T>, doc: string): Setting<T> {
  const fromJson = v.pipe(v.string(), v.parseJson(undefined, example));
  const written = v.lazy((value) => (typeof value === "string" ? fromJson : v.unknown()));
  return texts(v.pipe(written, schema), {} as T, doc);
}

const byResource = v.pipe(isMap, v.record(v.string(), names, "write a map such as {services: {app: app}}"));

export const labelTagSettings = {
  kubernetes_namespace_labels_as_tags: tagMap<TagNames>(
    names,
    "From a namespace's labels to the [tags of its checks' alerts](teams.md#tags), such as `{team: team}`. Nothing in a namespace can set these tags.",
  ),
  kubernetes_namespace_annotations_as_tags: tagMap<TagNames>(names, "The same for a namespace's annotations."),
  kubernetes_pod_labels_as_tags: tagMap<TagNames>(names, "From a pod's labels to tags."),
  kubernetes_pod_annotations_as_tags: tagMap<TagNames>(names, "The same for a pod's annotations."),
  kubernetes_resources_labels_as_tags: tagMap<Readonly<Record<string, TagNames>>>(
    byResource,
    "From labels to tags by resource, such as `{namespaces: {team: team}, services: {app: app}}`. It overrides the four above.",
  ),
  kubernetes_resources_annotations_as_tags: tagMap<Readonly<Record<string, TagNames>>>(
    byResource,
    "The same for annotations.",
  ),
};
