--include store/old_clock
-- Each counts one use, and returns 0, or else the milliseconds until there is room.

-- At most `limit` uses in any window.
local function take_in_window(uses, id, limit, window)
  redis.call('ZREMRANGEBYSCORE', uses, 0, now - window)
  if redis.call('ZCARD', uses) >= limit then
    return redis.call('ZRANGE', uses, -limit, -limit, 'WITHSCORES')[2] + window - now
  end
  redis.call('ZADD', uses, now, id)
  redis.call('PEXPIRE', uses, window)
  return 0
end

-- A steady rate with a burst. The key holds the time at which the bucket will be full again.
-- Also returns how many of `spare` further uses were taken. Those may go to waste, so they come
-- only from the bucket's upper half, and never cause a refusal within the steady rate.
local function take_from_bucket(bucket, per_second, burst, spare)
  local interval = 1000 / per_second
  local full_at = math.max(now, tonumber(redis.call('GET', bucket)) or 0) + interval
  local left = burst - (full_at - now) / interval
  local lacking = -left - 0.01  -- The hundredth forgives the rounding of `full_at`.
  if lacking > 0 then return math.ceil(math.min(lacking, 1) * interval), 0 end
  spare = math.max(0, math.min(spare, math.floor(left - burst / 2)))
  full_at = full_at + spare * interval
  redis.call('SET', bucket, string.format('%.3f', full_at), 'PX', math.max(1, math.ceil(full_at - now)))
  return 0, spare
end
