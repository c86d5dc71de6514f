local records = require('calls.record')
local agent, args = ...

local ref, record = records.turn_of_caller(args.request_id, args.caller_id)
if not record or redis.call('EXISTS', agent) == 0 then return {status = 'unknown'} end
if not record.ended then return {status = 'open'} end
if record.rating then return {status = 'repeated'} end

record.rating = args.rating
records.save(ref, record)
redis.call('HINCRBY', agent .. ':rating', 'count', 1)
redis.call('HINCRBY', agent .. ':rating', 'sum', args.rating)
return {status = 'rated'}
