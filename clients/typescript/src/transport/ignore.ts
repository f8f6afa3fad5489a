/** Does nothing. Pass it to `catch` for a call whose failure does not matter. */
export function ignore(): void {}
