/** For the rejection of a call whose outcome changes nothing. */
export function ignore(): void {}
