export const secretSettings = {};
