export interface ReasonOptions {
  /** Why you do this, in up to 255 bytes. The event log keeps it. */
  reason?: string | undefined;
}

/** An empty reason counts as none. Options of another type are ignored, so that `keys.map(clear)` works. */
export function reasonIn(options: ReasonOptions | undefined): string | undefined {
  return options?.reason === '' ? undefined : options?.reason;
}
