local clock = require('store.clock')
local notifications = require('features.board.notifications')
local posts = require('features.board.posts')
local slot = require('features.board.slot')
local webhooks = require('features.board.webhooks')
local writing = require('features.board.writing')
local _, args = ...

local write = args.write
local id, by = write.post_id, write.author_name
local post, project = slot.key('post', id), slot.key('project', write.project_id)

if args.github_ref and redis.call('HEXISTS', project .. ':refs', args.github_ref) == 1 then
  return {outcome = 'conflict'}
end
if not writing.charge(write) then return {outcome = 'over_quota'} end

local number = redis.call('INCR', slot.key('post_count'))
redis.call('HSET', slot.key('numbers'), number, id)
redis.call('HSET', post, 'id', id, 'project_id', write.project_id, 'number', number,
  'author_id', write.author_id, 'author_name', by, 'type', args.type,
  'status', 'open', 'created_at', clock.ms)
if args.github_ref then
  redis.call('HSET', post, 'github_ref', args.github_ref)
  redis.call('HSET', project .. ':refs', args.github_ref, id)
end
if args.type == 'plan' then
  redis.call(args.replaces_plan and 'HSET' or 'HSETNX', project, 'plan', id)
end
posts.set_state(write, args.state)
posts.add_revision(write, args.index_changes)
writing.add_to_recent(write, 'posts', id)

notifications.add_mentions(write,
  {post_id = id, by = by, title = args.title}, {post_id = id, by = by, scope = 'all'})
webhooks.announce(write, 'new_post', {post_id = id, title = args.title, author = by})
return writing.stored()
