export const kubernetesSettings = {};
