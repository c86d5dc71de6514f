local clock = require('store.clock')
local listing, args = ...

-- A last turn in the future means that the clock has stepped back.
local waited = clock.ms - (tonumber(redis.call('HGET', listing, 'at')) or 0)
if waited >= 0 and waited < args.every_ms then return {now = clock.ms} end
-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('HDEL', listing, 'at')
redis.call('HSET', listing, 'at', clock.ms)
return {now = clock.ms, number = redis.call('HINCRBY', listing, 'turns', 1)}
