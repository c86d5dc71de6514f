-- Keep an agent's signal for its caller's next exchange. The longest-silent transfer makes room.
--include agents/slot
local id, signal = unpack(ARGV)
local SECONDS, MOST_TRANSFERS, MOST_SIGNALS = 60, 100, 50
local waiting, transfers = agent .. ':signals:', agent .. ':signalling'
redis.call('ZADD', transfers, time[1] * 1000000 + time[2], id)
redis.call('EXPIRE', transfers, SECONDS)
if redis.call('ZCARD', transfers) > MOST_TRANSFERS then
  redis.call('DEL', waiting .. redis.call('ZPOPMIN', transfers)[1])
end
if redis.call('LLEN', waiting .. id) < MOST_SIGNALS then redis.call('RPUSH', waiting .. id, signal) end
redis.call('EXPIRE', waiting .. id, SECONDS)
