export const nagiosSettings = {};
