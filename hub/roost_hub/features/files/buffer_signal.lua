local clock = require('store.clock')
local agent, args = ...

local SECONDS, MAX_TRANSFERS, MAX_SIGNALS = 60, 100, 50

local transfers, prefix = agent .. ':signalling', agent .. ':signals:'
redis.call('ZADD', transfers, clock.next_score(transfers), args.transfer_id)
redis.call('EXPIRE', transfers, SECONDS)
if redis.call('ZCARD', transfers) > MAX_TRANSFERS then
  redis.call('DEL', prefix .. redis.call('ZPOPMIN', transfers)[1])
end

local signals = prefix .. args.transfer_id
if redis.call('LLEN', signals) < MAX_SIGNALS then redis.call('RPUSH', signals, args.signal) end
redis.call('EXPIRE', signals, SECONDS)
