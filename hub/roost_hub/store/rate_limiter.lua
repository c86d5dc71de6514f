-- Counts uses against a `Limit`. See rate_limiter.py.
local clock = require('store.clock')

-- The key is a sorted set of the ids of recent uses, scored by their time.
local function take_from_window(key, window, use)
  redis.call('ZREMRANGEBYSCORE', key, 0, clock.ms - window.length_ms)
  if redis.call('ZCARD', key) >= window.uses then
    local next_to_leave = redis.call('ZRANGE', key, -window.uses, -window.uses, 'WITHSCORES')[2]
    return {wait_ms = next_to_leave + window.length_ms - clock.ms}
  end
  redis.call('ZADD', key, clock.ms, use.id)
  redis.call('PEXPIRE', key, window.length_ms)
  return {spare = 0}
end

-- The key holds the time at which the bucket will be full again.
local function take_from_bucket(key, bucket, use)
  local interval = 1000 / bucket.per_second
  local stored, refill_ms = tonumber(redis.call('GET', key)) or 0, bucket.burst * interval
  -- Even an empty bucket is full by then, so the clock has stepped back or the limit has changed.
  if stored > clock.ms + refill_ms + interval then stored = 0 end
  local full_at = math.max(clock.ms, stored) + interval
  local left = bucket.burst - (full_at - clock.ms) / interval
  local lacking = -left - 0.01 -- The tolerance makes up for the rounding of the stored time.
  if lacking > 0 then return {wait_ms = math.ceil(math.min(lacking, 1) * interval)} end

  -- Spare uses may go to waste. They come only from the upper half of the bucket, so that they
  -- never cause a refusal for somebody who keeps to the steady rate.
  local spare = math.max(0, math.min(use.spare or 0, math.floor(left - bucket.burst / 2)))
  full_at = full_at + spare * interval
  local ttl_ms = math.max(1, math.ceil(full_at - clock.ms))
  redis.call('SET', key, string.format('%.3f', full_at), 'PX', ttl_ms)
  return {spare = spare}
end

local take_from = {window = take_from_window, bucket = take_from_bucket}
local rate_limiter = {}

-- Count one use. A window records it as `use.id`. A bucket grants up to `use.spare` further uses
-- in advance. Returns {spare = how many were granted}, or {wait_ms = ...} if there is no room.
function rate_limiter.take(key, limit, use)
  return take_from[limit.type](key, limit, use)
end

return rate_limiter
