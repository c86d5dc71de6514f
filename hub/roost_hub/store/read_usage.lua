-- The uses in the present window, and the milliseconds until the oldest of them leaves it.
--include store/old_clock
local since = '(' .. string.format('%.0f', now - ARGV[1])
local oldest = redis.call('ZRANGE', KEYS[1], since, '+inf', 'BYSCORE', 'LIMIT', 0, 1, 'WITHSCORES')[2]
return {redis.call('ZCOUNT', KEYS[1], since, '+inf'), oldest and oldest + ARGV[1] - now or 0}
