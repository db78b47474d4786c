export const alertingSettings = {};
