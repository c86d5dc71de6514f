-- The time, the agent's record, and whether it is online.
--include agents/slot
local node = redis.call('HGET', presence, 'node')
return {time[1] * 1000000 + time[2], redis.call('GET', agent) or '', node and node ~= '' and 1 or 0}
