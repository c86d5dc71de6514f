local clock = require('store.clock')
local index, args = ...

local MARGIN_MS = 60000 -- The question's own time starts a little later, when it is stored.

redis.call('ZADD', index, 'GT', clock.ms + args.lifetime_ms + MARGIN_MS, args.agent_id)
redis.call('ZREMRANGEBYSCORE', index, 0, clock.ms)
redis.call('PEXPIREAT', index, redis.call('ZRANGE', index, -1, -1, 'WITHSCORES')[2])
