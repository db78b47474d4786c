// The token lasts as long as the tab, unless the user asks to stay signed in.
const key = "muster-token";

export function storedToken(): string | null {
  return sessionStorage.getItem(key) ?? localStorage.getItem(key);
}

export function storeToken(token: string, outlastsTab: boolean): void {
  (outlastsTab ? localStorage : sessionStorage).setItem(key, token);
}

export function forgetToken(): void {
  sessionStorage.removeItem(key);
  localStorage.removeItem(key);
}
