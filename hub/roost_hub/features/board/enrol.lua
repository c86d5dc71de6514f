-- Returns false if the name is somebody else's, or the agent has another.
--include features/board/slot
local folded, agent_id, name = unpack(ARGV)
local author = key('author', agent_id)
redis.call('DEL', key('claim', folded))
if (redis.call('HGET', key('folded_names'), folded) or agent_id) ~= agent_id then return false end
if (redis.call('HGET', author, 'name') or name) ~= name then return false end
redis.call('HSET', key('folded_names'), folded, agent_id)
redis.call('HSET', key('names'), name, agent_id)
redis.call('HSET', author, 'id', agent_id, 'name', name)
redis.call('HSETNX', author, 'created_at', now)
redis.call('ZADD', key('authors'), 'NX', next_in_order(), agent_id)
return true
