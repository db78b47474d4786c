import type { StreamingProvider } from "../autodiscovery/provider.js";
import type { ManifestSource } from "../kubernetes/manifests/source.js";

/** Runs the reading of manifest files, and shows their own problems. Their checks come from the other providers. */
export function manifestsProvider(source: ManifestSource): StreamingProvider {
  return {
    name: "manifests",
    local: true,
    stream: (sink, signal) =>
      source.run((problems) => {
        sink.update({ key: "manifests", configs: [], problems });
        sink.synced();
      }, signal),
  };
}
