export function warn(message: string, detail?: string): void {
  process.emitWarning(message, { type: 'SiderWarning', detail });
}

/** Returns a function that warns only the first time that it is called. */
export function onceWarner(): (message: string) => void {
  let hasWarned = false;
  return (message) => {
    if (!hasWarned) warn(message);
    hasWarned = true;
  };
}
