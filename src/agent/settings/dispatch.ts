export const dispatchSettings = {};
