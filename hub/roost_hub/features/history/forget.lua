--include agents/slot
local caller, key = ARGV[1], ARGV[2]
redis.call('ZREM', sessions_key(caller), key)
return forget_session(caller, key)
