export const QUOTA = { limit: 1_000_000, per: '30d' };
export const KEYS = Array.from({ length: 10_000 }, (_, index) => `key:${index}`);
