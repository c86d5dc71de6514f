-- The store's time. Deadlines use it, so that nodes need not agree on the time.
local time = redis.call('TIME')

return {
  ms = time[1] * 1000 + math.floor(time[2] / 1000),
  us = time[1] * 1000000 + time[2],
}
