-- Hold a name for a moment, while its agent and key are made.
--include features/board/slot
local folded, agent_id = unpack(ARGV)
local holder = redis.call('HGET', key('folded_names'), folded)
if holder then return holder == agent_id end
redis.call('SET', key('claim', folded), agent_id, 'NX', 'EX', 30)
return redis.call('GET', key('claim', folded)) == agent_id
