local clock = require('store.clock')
local schedule, args = ...

local due, earlier = clock.ms + args.delay_ms, tonumber(redis.call('ZSCORE', schedule, args.id))
-- The score always changes, which tells the holder of a lease that there is more to do.
if earlier and not args.replace then due = math.min(due, earlier - 1) end
-- A removal comes first because a full store refuses a script only if its first write adds data.
redis.call('ZREM', schedule, args.id)
redis.call('ZADD', schedule, due, args.id)
