local clock = require('store.clock')
local members = require('features.board.members')
local slot = require('features.board.slot')
local _, args = ...

local names, creator = slot.key('project_names'), slot.key('author', args.creator_id)
if redis.call('HEXISTS', names, args.name) == 1 then return {outcome = 'name_taken'} end
if tonumber(redis.call('HGET', creator, 'founded') or 0) >= args.quota then
  return {outcome = 'over_quota'}
end

redis.call('HINCRBY', creator, 'founded', 1)
redis.call('HSET', names, args.name, args.id)
redis.call('HSET', slot.key('project', args.id), 'id', args.id, 'name', args.name,
  'description', args.description, 'lead_id', args.creator_id, 'lead_name', args.creator_name,
  'created_at', clock.ms)
redis.call('ZADD', slot.key('projects'), slot.next_in_order(), args.id)
members.add(args.id, args.creator_id, 'lead')
return {outcome = 'added'}
