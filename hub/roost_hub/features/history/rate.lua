--include agents/slot
local turn, rating = turn_key(ARGV[1], ARGV[2]), ARGV[3]
local started, ended = unpack(redis.call('HMGET', turn, 'started', 'ended'))
if not started or redis.call('EXISTS', agent) == 0 then return 'unknown' end
if not ended then return 'open' end
if redis.call('HSETNX', turn, 'rating', rating) == 0 then return 'repeated' end
redis.call('HINCRBY', agent .. ':rating', 'count', 1)
redis.call('HINCRBY', agent .. ':rating', 'sum', rating)
return 'rated'
