import type { Config } from "../integration/config.js";

export const endpointsScheme = "kube_endpoints://";

export function endpointsIdentifier({ namespace, name }: { namespace: string; name: string }): string {
  return `${endpointsScheme}${namespace}/${name}`;
}

/** Every identifier by which a template matches a service, the advanced ones included. */
export function identifiersOf({ adIdentifiers, advancedAdIdentifiers }: Config): readonly string[] {
  if (advancedAdIdentifiers.length === 0) return adIdentifiers;
  const advanced = advancedAdIdentifiers.flatMap(({ kubeService, kubeEndpoints }) => [
    ...(kubeService ? [`kube_service://${kubeService.namespace}/${kubeService.name}`] : []),
    ...(kubeEndpoints ? [endpointsIdentifier(kubeEndpoints)] : []),
  ]);
  return [...adIdentifiers, ...advanced];
}
