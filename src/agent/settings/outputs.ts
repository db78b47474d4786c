export const outputSettings = {};
