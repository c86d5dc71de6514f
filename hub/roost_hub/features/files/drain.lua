local waiting = KEYS[1] .. ':signals:' .. ARGV[1]
local signals = redis.call('LRANGE', waiting, 0, -1)
redis.call('DEL', waiting)
redis.call('ZREM', KEYS[1] .. ':signalling', ARGV[1])
return signals
