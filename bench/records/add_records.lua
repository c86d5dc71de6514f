local clock = require('store.clock')
local records = require('calls.record')
local _, args = ...

local DAY_MS = 86400000

local now = clock.ms
for n = args.first, args.first + args.count - 1 do
  clock.ms = now - args.total + n -- A millisecond apart, and all in the past.
  clock.us = clock.ms * 1000
  local ref = string.format('00000000-0000-4000-8000-%012d', n)
  local record = {caller = args.callers[n % #args.callers + 1], session = 'session'}
  local has_failed = n % args.one_failure_in == 0
  records.add(ref, record, 0)
  records.finish(ref, record, {
    state = has_failed and 'failed' or 'completed', code = has_failed and 'timeout' or nil,
    dispatched = clock.ms, log_until = now, kept_until = now, expires_at = now + DAY_MS,
  }, 0, 0)
end
