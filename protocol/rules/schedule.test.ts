import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../wire/field-reader.js';
import { FrameWriter } from '../wire/frame-writer.js';
import { everyPeriod, ScheduleState } from './schedule.js';

const [PERIOD_MS, LEASE_MS] = [100, 70];

function stored(schedule) {
  const [writer, reader] = [new FrameWriter(), new FieldReader()];
  schedule.pack(writer);
  reader.reset(writer.bytes, 0, writer.length);
  return new ScheduleState(0, 0).unpack(reader);
}

test('a run starts exactly when its period has had none and no other is running, and a refusal says when to ask', () => {
  const step = fc.tuple(
    fc.constantFrom(0, 1, 30, 69, 100, 450),
    fc.constantFrom('claim', 'claim', 'extend', 'finish'),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      let now = 1030;
      let [schedule, lastPeriod, run] = [new ScheduleState(now, now), 10, { endsAt: 0 }];
      steps.forEach(([ms, verb], at) => {
        now += ms;
        schedule = stored(schedule);
        const [period, isRunning] = [Math.floor(now / PERIOD_MS), run.endsAt > now];
        if (verb !== 'claim') {
          expect(
            verb === 'extend' ? schedule.extend(run.holder, LEASE_MS, now) : schedule.finish(run.holder, now),
          ).toBe(isRunning);
          if (isRunning) run.endsAt = verb === 'extend' ? now + LEASE_MS : now;
          return;
        }
        const { isGranted, dueMs, waitMs } = schedule.claim(
          at + 1,
          LEASE_MS,
          everyPeriod(PERIOD_MS),
          now,
          now,
        );
        expect(isGranted).toBe(period > lastPeriod && !isRunning);
        if (!isGranted)
          return void expect([waitMs > 0, now + waitMs <= (period + 1) * PERIOD_MS]).toEqual([true, true]);
        expect(dueMs).toBe((lastPeriod + 1) * PERIOD_MS);
        [lastPeriod, run] = [period, { holder: at + 1, endsAt: now + LEASE_MS }];
      });
    }),
  );
});
