local history = require('calls.history')
local agent, args = ...

local turn = history.turn_key(args.caller_id, args.request_id)
local started, ended = unpack(redis.call('HMGET', turn, 'started', 'ended'))
if not started or redis.call('EXISTS', agent) == 0 then return {status = 'unknown'} end
if not ended then return {status = 'open'} end
if redis.call('HSETNX', turn, 'rating', args.rating) == 0 then return {status = 'repeated'} end

redis.call('HINCRBY', agent .. ':rating', 'count', 1)
redis.call('HINCRBY', agent .. ':rating', 'sum', args.rating)
return {status = 'rated'}
