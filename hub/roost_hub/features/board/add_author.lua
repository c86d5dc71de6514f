local clock = require('store.clock')
local slot = require('features.board.slot')
local _, args = ...

local author = slot.key('author', args.agent_id)
redis.call('DEL', slot.key('claim', args.folded_name))

local holder = redis.call('HGET', slot.key('folded_names'), args.folded_name)
if holder and holder ~= args.agent_id then return {outcome = 'taken'} end
local current_name = redis.call('HGET', author, 'name')
if current_name and current_name ~= args.name then return {outcome = 'has_other_name'} end

redis.call('HSET', slot.key('folded_names'), args.folded_name, args.agent_id)
redis.call('HSET', slot.key('names'), args.name, args.agent_id)
redis.call('HSET', author, 'id', args.agent_id, 'name', args.name)
redis.call('HSETNX', author, 'created_at', clock.ms)
redis.call('ZADD', slot.key('authors'), 'NX', slot.next_in_order(), args.agent_id)
return {outcome = 'granted'}
