local agent, args = ...

local list = agent .. ':signals:' .. args.transfer_id
local signals = redis.call('LRANGE', list, 0, -1)
redis.call('DEL', list)
redis.call('ZREM', agent .. ':signalling', args.transfer_id)
return {signals = signals}
