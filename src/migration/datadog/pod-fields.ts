/** Carries over what a workload's pods mount, and where they run. */
import { posix } from "node:path";
import type { Mapping } from "../../integration/value.js";
import type { Input } from "./input.js";
import type { Workload } from "./installation.js";

export type Mounts = { readonly volumes: readonly Mapping[]; readonly volumeMounts: readonly Mapping[] };

/** The kinds that hold certificates and secrets, and that a second workload can mount beside the first. */
const sharedKinds = ["secret", "configMap", "projected", "csi"];
const chartVolumes = ["state", "tmp", "settings", "checksd", "confd", "credentials"];
const datadogsFolders = /^\/(conf\.d|checks\.d|etc\/datadog-agent\/(conf\.d|checks\.d|[^/]+\.yaml))(\/|$)/;

export function mountsOf(input: Input, { path, mountsPath }: Workload): Mounts {
  const volumes = input.mappings(`${path}.volumes`);
  const volumeMounts = input.mappings(mountsPath).filter(({ name, mountPath }) => {
    const at = `${mountsPath}.${name}`;
    const volume = volumes.find((candidate) => candidate.name === name);
    if (datadogsFolders.test(String(mountPath))) {
      const message = "It mounts files of Datadog's own. If they are cluster checks, copy them into Muster's confd.";
      input.notCarried.push({ path: at, message });
    } else if (volume === undefined || !sharedKinds.some((kind) => kind in volume)) input.leave(at);
    else if (chartVolumes.includes(String(name)) || mountPath === "/tmp") {
      input.notCarried.push({ path: at, message: "Muster's chart uses this name or path. Mount it under another." });
    } else return true;
    return false;
  });
  return { volumes: volumes.filter(({ name }) => volumeMounts.some((mount) => mount.name === name)), volumeMounts };
}

export function isMounted(file: string, { volumeMounts }: Mounts): boolean {
  return volumeMounts.some(({ mountPath }) => posix.join(file, "/").startsWith(posix.join(String(mountPath), "/")));
}

/** Checks may depend on their nodes, for a firewall's sake. An affinity names Datadog's pods, and is left. */
export function placementOf(input: Input, { path }: Workload): Mapping {
  return {
    nodeSelector: input.mapping(`${path}.nodeSelector`),
    tolerations: input.mappings(`${path}.tolerations`),
    priorityClassName: input.text(`${path}.priorityClassName`) ?? "",
  };
}
