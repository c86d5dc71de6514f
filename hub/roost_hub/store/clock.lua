-- The store's time. Deadlines use it, so that nodes need not agree on the time.
local time = redis.call('TIME')

local clock = {
  ms = time[1] * 1000 + math.floor(time[2] / 1000),
  us = time[1] * 1000000 + time[2],
}

-- The score that puts a member last in a sorted set scored by `us`, also after a backward step.
function clock.next_score(key)
  local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
  return math.max(clock.us, (tonumber(last) or 0) + 1)
end

return clock
