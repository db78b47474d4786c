export const collectorSettings = {};
