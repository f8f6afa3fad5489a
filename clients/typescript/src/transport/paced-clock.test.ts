import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ManualClock } from '../../../../spec/support/manual-clock.js';
import { PacedClock } from './paced-clock.js';

test('it fires the same timers at the same times and in the same order as its source would', () => {
  const step = fc.tuple(fc.constantFrom('set', 'set', 'chain', 'cancel', 'advance'), fc.nat(30));
  const play = (steps, wrap) => {
    const source = new ManualClock();
    const clock = wrap(source);
    const [timers, fired] = [[], []];
    for (const [at, [action, amount]] of steps.entries()) {
      const note = () => fired.push([at, clock.now()]);
      if (action === 'set') timers.push(clock.after(amount, note));
      else if (action === 'chain')
        timers.push(clock.after(amount, () => (timers[amount]?.cancel(), clock.after(amount % 3, note))));
      else if (action === 'cancel') timers[amount % timers.length]?.cancel();
      else source.advance(amount);
    }
    source.advance(100);
    return [fired, source.timers];
  };
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      expect(play(steps, (source) => new PacedClock(source))).toEqual(play(steps, (source) => source));
    }),
  );
});

test('it holds no timer of its source once its own are cancelled', () => {
  const source = new ManualClock();
  const clock = new PacedClock(source);
  for (const timer of [clock.after(5, () => {}), clock.after(1, () => {})]) timer.cancel();
  expect(source.timers).toBe(0);
});
